export const gridTab = () => [];
